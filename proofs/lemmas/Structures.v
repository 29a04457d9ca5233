(** The event structure of a list of operations: its events, its orders, and that it is well
    formed. *)

From TSO Require Export WriteBack Times.

(** [x] is a memory access of [e]. *)
Definition part (e : op) (x : event) :=
  reading e = true ∧ x = read_of e ∨ writing e = true ∧ x = write_of e.

Ltac by_events e :=
  unfold part, events_of, reading, writing in *; destruct (kind e) as [| | | |[]| |]; simpl in *;
  intuition (subst; simpl in *; discriminate || auto).

Lemma part_event {e x} : part e x ↔ In x (events_of e) ∧ is_mem x = true.
Proof. by_events e. Qed.

Lemma part_accessing {e x} : part e x → accessing e.
Proof. unfold part, accessing. tauto. Qed.

Lemma event_iiid {e x} : In x (events_of e) → iiid x = {| proc := thread e; poi := index e |}.
Proof. by_events e. Qed.

Lemma update_events {u} :
  reading u = true → writing u = true → events_of u = [read_of u; write_of u].
Proof. by_events u. Qed.

Section Structures.
  Context {G : list op} (ordered : in_program_order G).
  Notation E := (structure_of G).

  Lemma in_events x : In x (events E) ↔ ∃ e, In e G ∧ In x (events_of e).
  Proof. apply in_flat_map. Qed.

  Lemma same_instruction {a b x y} : In a G → In b G → In x (events_of a) → In y (events_of b) →
    iiid x = iiid y → a = b.
  Proof.
    intros ? ? ->%event_iiid ->%event_iiid [= ? ?].
    destruct (order_trichotomy a b ordered) as [|[[]|[]]]; trivial; lia.
  Qed.

  Lemma same_part {a b x} : In a G → In b G → part a x → part b x → a = b.
  Proof. intros ? ? []%part_event []%part_event. now apply (@same_instruction a b x x). Qed.

  Lemma in_accesses x : mem_accesses E x ↔ ∃ e, In e G ∧ part e x.
  Proof. unfold mem_accesses, those. rewrite in_events. setoid_rewrite @part_event. firstorder. Qed.

  Lemma part_access {e x} : In e G → part e x → mem_accesses E x.
  Proof. intros. apply in_accesses. eauto. Qed.

  Lemma in_reads x : reads E x ↔ ∃ e, In e G ∧ reading e = true ∧ x = read_of e.
  Proof.
    unfold reads, those. rewrite in_events. split.
    - intros [(e & ? & ?) ?]. exists e. by_events e.
    - intros (e & ? & ? & ->). split; trivial. exists e. by_events e.
  Qed.

  Lemma in_writes x : writes E x ↔ ∃ e, In e G ∧ writing e = true ∧ x = write_of e.
  Proof.
    unfold writes, those. rewrite in_events. split.
    - intros [(e & ? & ?) ?]. exists e. by_events e.
    - intros (e & ? & ? & ->). split; trivial. exists e. by_events e.
  Qed.

  Lemma in_mem_reads x : mem_reads E x ↔ ∃ e, In e G ∧ reading e = true ∧ x = read_of e.
  Proof.
    split; [intros [? []%andb_prop]; now apply in_reads|].
    intros read. pose proof read as [? _]%in_reads. now destruct read as (? & _ & _ & ->).
  Qed.

  Lemma in_mem_writes x : mem_writes E x ↔ ∃ e, In e G ∧ writing e = true ∧ x = write_of e.
  Proof.
    split; [intros [? []%andb_prop]; now apply in_writes|].
    intros write. pose proof write as [? _]%in_writes. now destruct write as (? & _ & _ & ->).
  Qed.

  Lemma in_iico x y : iico E x y ↔
    ∃ u, In u G ∧ reading u = true ∧ writing u = true ∧ x = read_of u ∧ y = write_of u.
  Proof.
    unfold iico. simpl. rewrite in_map_iff. setoid_rewrite filter_In. setoid_rewrite andb_true_iff.
    split; intros (u & ?); exists u; intuition congruence.
  Qed.

  Lemma in_atomicity es : In es (atomicity E) ↔
    ∃ u, In u G ∧ reading u = true ∧ writing u = true ∧ es = events_of u.
  Proof.
    simpl. rewrite in_map_iff. setoid_rewrite filter_In. setoid_rewrite andb_true_iff.
    split; intros (u & ?); exists u; intuition congruence.
  Qed.

  Lemma po_of_events {a b x y} : In a G → In b G → In x (events_of a) → In y (events_of b) →
    (po_iico E x y ↔ po a b ∨ a = b ∧ x = read_of a ∧ y = write_of a).
  Proof.
    intros ? ? in_a in_b. unfold po_iico, po_strict, po, proc_of.
    rewrite in_iico, (event_iiid in_a), (event_iiid in_b), !in_events. simpl. split.
    - intros [|(u & ? & read & write & -> & ->)]; [tauto | right].
      assert (∀ z, In z [read_of u; write_of u] → In z (events_of u)) as in_u
        by now rewrite update_events.
      rewrite (@same_instruction a u (read_of u) (read_of u)),
        (@same_instruction b u (write_of u) (write_of u)); auto with datatypes.
    - intros [[]|(<- & -> & ->)]; [left; eauto 8 | right]. exists a. by_events a.
  Qed.

  Lemma po_of_parts {a b x y} : In a G → In b G → part a x → part b y →
    (po_iico E x y ↔ po a b ∨ a = b ∧ x = read_of a ∧ y = write_of a).
  Proof. intros ? ? []%part_event []%part_event. now apply po_of_events. Qed.

  Lemma structure_well_formed : well_formed E.
  Proof.
    split.
    - simpl. generalize G, ordered. intros ops sorted.
      induction sorted as [|e rest _ IH first]; simpl; [constructor|]. rewrite map_app.
      assert (∀ id, ¬ In ({| proc := thread e; poi := index e |}, id)
                      (map (λ x, (iiid x, eiid x)) (flat_map events_of rest))) as fresh.
      { rewrite Forall_forall in first.
        intros id (x & [= same _] & (b & later & own%event_iiid)%in_flat_map)%in_map_iff.
        rewrite own in same. injection same as ? ?. specialize (first b later). unfold po in first.
        lia. }
      unfold events_of at 1. destruct (kind e); simpl; repeat constructor; auto.
      intros [[=]|?%fresh]. trivial.
    - intros x (e & ? & own%event_iiid)%in_events. unfold proc_of. rewrite own.
      now apply (in_map thread).
    - intros x (e & _ & ?)%in_events. by_events e.
    - now intros x y (u & _ & _ & _ & -> & ->)%in_iico.
    - split.
      + intros x y (u & ? & ? & ? & -> & ->)%in_iico. rewrite !in_events.
        split; exists u; by_events u.
      + now intros x (u & _ & _ & _ & -> & ?)%in_iico.
      + now intros x y z (u & _ & _ & _ & _ & ->)%in_iico (u' & _ & _ & _ & ? & _)%in_iico.
    - now intros x y (u & _ & _ & _ & -> & _)%in_iico [_ ?].
    - intros x (a & ? & write & ->)%in_writes y (b & ? & in_b)%in_events same _.
      assert (a = b) as <- by (apply (@same_instruction a b (write_of a) y); trivial; by_events a).
      enough (write_of a = y ∨ reading a = true ∧ y = read_of a) as [|[]]; [auto | | by_events a].
      do 2 right. apply in_iico. now exists a.
    - intros es (u & ? & _ & _ & ->)%in_atomicity x in_u. split; [apply in_events; eauto|].
      intros y (b & ? & in_b)%in_events.
      split; [intros ->%event_iiid; now rewrite (event_iiid in_u)|].
      intros same. now rewrite <- (@same_instruction b u y x).
    - intros es (u & _ & ? & ? & ->)%in_atomicity. exists (read_of u).
      rewrite update_events; simpl; auto.
  Qed.
End Structures.
